import numpy as np
import pytest

import netrel
from netrel import NetrelError
from netrel.design import design_network
from netrel.report.cost_curve import draw_cost_curve
from netrel.report.drawing import draw_network, save_figure

WATER = netrel.load_network("water")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("suffix", "start"), [(".png", b"\x89PNG"), (".svg", b"<?xml"), (".PDF", b"%PDF")])
def test_awkward_names_are_plain_text_and_files_repeat(tmp_path, suffix, start):
    network = netrel.Network.from_edges([(r"$\x^$", "東京"), ("東京", "a\0b")], nodes=["alone"])
    files = [tmp_path / f"{name}{suffix}" for name in "ab"]
    for file in files:
        save_figure(draw_network(network, title=r"$\broken$"), file)
    assert files[0].read_bytes().startswith(start) and files[0].read_bytes() == files[1].read_bytes()


def test_parallel_arcs_loops_and_directions_can_be_seen():
    network = netrel.Network.from_edges([(1, 2), (1, 2), (2, 1), (2, 2)], directed=[True, False, True, False])
    lines, arrows = draw_network(network).axes[0].collections[:2]
    middles = np.array([segment[len(segment) // 2] for segment in lines.get_segments()])
    assert len(np.unique(middles.round(3), axis=0)) == 4 and len(arrows.get_paths()) == 2
    assert all(np.ptp(segment, axis=0).max() > 0.02 for segment in lines.get_segments())


def test_chosen_arcs_stand_out():
    widths = draw_network(WATER, chosen=np.arange(23) < 5).axes[0].collections[0].get_linewidths()
    assert (np.array(widths) > 2 * min(widths)).sum() == 5


def test_mistakes_are_named(tmp_path):
    with pytest.raises(NetrelError, match="2 values for 23 arcs"):
        draw_network(WATER, emphasis=[0, 1])
    with pytest.raises(NetrelError, match=r"must end in \.png"):
        save_figure(draw_network(WATER), tmp_path / "picture.docx")


def test_the_curve_plots_each_design_in_order_of_budget():
    designs = design_network(WATER, [1260, 420, 840])
    left, right = draw_cost_curve(designs).axes
    assert left.lines[0].get_xydata().tolist() == sorted([d.budget, d.reliability] for d in designs)
    assert right.get_yscale() == "log"
