"""A model is a list of terms, each of which is one piece of the agents' equations.

`term` has the class that users derive theirs from, and `hooks` calls and checks its methods.
`built_in`, `aligning` and `discrete` have the terms behind the keys of [model] and [steering].
`bundled` has further ones that use only public names.
"""
