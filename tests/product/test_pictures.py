from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pytest
from matplotlib.figure import Figure
from support import case

import lmikit as lk
from lmikit.io.pictures import new_figure


@pytest.mark.parametrize("dt", [0, 1])
def test_pictures_show_the_design(dt):
    p, network = case("wheel")
    design = lk.synthesize(lk.Plant(p.A, p.B, p.Bw, p.C, p.D, dt=dt), network, method="clique")
    figure = lk.plot.overview(design, new_figure(1, 1))
    figure.canvas.draw()
    graph, gain, poles, values, response = (ax for ax in figure.axes if ax.get_title())
    assert len(graph.patches) == len(network.cliques)
    assert np.array_equal(gain.images[0].get_array().mask, ~network.gain_pattern)
    np.testing.assert_allclose(np.sort(poles.lines[-1].get_xdata()), np.sort(design.poles.real))
    assert values.lines[0].get_ydata().max() == pytest.approx(design.norm, rel=1e-2)
    assert values.lines[-1].get_ydata()[0] == design.bound
    assert max(abs(line.get_ydata()[-1]) for line in response.lines) < 0.2


def test_users_text_stays_text(tmp_path):
    label = r"$\nonsense{$ <script>"
    network = lk.Network(nx.DiGraph([(label, "b")]))
    design = lk.synthesize(lk.Plant(np.diag([0.5, 2]), [[0, 1], [0, 0]], dt=1), network)
    designs, figure = lk.Designs({label: design}), new_figure(6, 3)
    lk.plot.network(network, figure.add_subplot(121))
    lk.plot.comparison(designs, figure.add_subplot(122))
    figure.savefig(tmp_path / "p.png")
    assert "&lt;script&gt;" in designs._repr_html_()
    assert "<script>" not in designs._repr_html_() + design._repr_html_()


def test_a_control_character_in_a_name_leaves_the_svg_well_formed(tmp_path):
    lk.plot.network(lk.Network(nx.path_graph(["a\x1b[0m", "b"])), (figure := Figure()).add_subplot())
    figure.savefig(tmp_path / "p.svg")
    assert ElementTree.parse(tmp_path / "p.svg").getroot().tag.endswith("svg")
