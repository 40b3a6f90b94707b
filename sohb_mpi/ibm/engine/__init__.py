"""Moving points on many ranks, and sums over each one's neighbours. It knows no physics.

A caller describes a `System`: the `Columns` that each agent carries, and a `PairSum`. A `Subdomain`
then exchanges, sorts and balances the agents, and hands them with their sums to an action. Every
result has the same bits on any number of ranks.

A pass takes all agents from one sum to the next. In `exchange`, ranks trade agents and ghosts, axis
by axis. `sorting` lists the rows pencil by pencil, and moves none. The `sweep` goes through the
pencils. It orders those just ahead (`ordering`), keeps what their agents show (`sources`) in a
`ring`, sums each group's neighbours (`candidates`, `pair_sums`), and hands batches to the action.

Its words:

- pencil: a long thin box along x, at least one reach wide. An agent's neighbours lie in nine.
- reach: the radius, and a margin for rounding. For jumps it also covers the flight in a round.
- bin: a short piece of a pencil, which serves to find an x quickly.
- column: one number of an agent's row. A `Column` declares a quantity of one or more.
- core, edge: a rank's agents that no other rank sees, nor it an image of, and the rest.
- key: the number of a row's pencil, and whether it is a ghost, at the edge or in the core.
- slot: a row's place in the list of all rows, pencil by pencil.
- receiver, source: the agent whose sum is taken, and an agent or ghost that adds to it.
- ring: a thread's cache of the sources of some pencils. A place is an entry of it.
- group: consecutive agents of one pencil that are summed together, one in each lane.
- window: the run of places in one pencil that can hold a group's neighbours.
- shortlist: the sources in a group's windows that come within reach of the box around the group.
- rough: in single precision, and good enough only to find candidates.
- batch: the agents that get their sums and then their action together, while in the cache.
- action: a program that changes a batch of rows, given their sums.
"""
