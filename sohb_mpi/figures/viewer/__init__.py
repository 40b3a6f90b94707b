"""view.html: the flock through time, in one page that needs no network and no server.

`scene.py` packs the run into a few bytes for each agent or cell, and chooses the first view of it.
`page.py` puts both into `page.html`, with the scripts beside it, and finds the name under which a
report links to the page.

The page stays under 30 MB, with up to about 1,000 balls or 5,000 discs as obstacles. So it has
fewer agents beyond 24 frames, and fewer cells beyond 65, and its attitudes are good to about 1°.
Every frame shows the same agents, but their density counts all agents. The page draws with WebGL 2,
and more slowly without if the browser has none.
"""
