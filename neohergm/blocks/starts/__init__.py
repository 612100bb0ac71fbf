"""Where the blocks start from.

A method is a function of a layout, a number of blocks and a random generator. It returns a label
for each node, -1 where undecided, in any number of communities.
"""

START_METHODS = {
    "spectral": "neohergm.blocks.starts.spectral:spectral_labels",
    "louvain": "neohergm.blocks.starts.louvain:louvain_labels",
    "leiden": "neohergm.blocks.starts.igraph_methods:leiden_labels",
    "infomap": "neohergm.blocks.starts.igraph_methods:infomap_labels",
    "walktrap": "neohergm.blocks.starts.igraph_methods:walktrap_labels",
    "random": "neohergm.blocks.starts.resize:random_labels",
}
"""Where each method's function is, by the name that users give."""
