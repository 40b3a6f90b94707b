"""Moving points on many ranks, and sums over each one's neighbours. It knows no physics.

A caller describes a `System`: the `Columns` that each agent carries, and a `PairSum`. A `Subdomain`
then exchanges, sorts and balances the agents, and hands them with their sums to an action. Every
result has the same bits on any number of ranks. The developer's guide has a glossary of its words.
"""
