"""A whole chip in gdsfactory: one spectrometer, with every lit output on one fibre array.

    prismless export RUN --out cell.gds --port-pitch-um 4 --port-width-um 0.5 --terminate-dark
    python whole_chip.py cell.gds chip.gds

It writes the chip and, as chip.csv, what each fibre carries. It fails unless the silicon passes
the width and space rules. Fibres 1 and 2 are a loop-back, which measures a pair of couplers alone.
If the spec's tuner is a ring, the light passes its drop port first; its through port gets a
fibre, and its heater two pads.

              ┌───────┐ ╷
              │       │○│     ring
              │  ┌────┘ │
              │  │    ┌─┴─┐   spectrometer
              │  │    └┬┬┬┘
        ┌──┐  │  │   ┌─┘│└─┐
        1  2  3  4   5  6  7  fibres

The couplers, the heater and the layers are those of gdsfactory's generic process. Put your
foundry's in their place.
"""

import argparse
import csv
import math
import sys
from pathlib import Path

import gdsfactory as gf
import klayout.db as kdb
from cell_label import read_label, require_suitable

# Lengths are in µm.
SOLID_LAYER, PIN_LAYER, HEATER_LAYER = (1, 0), (1, 10), (47, 0)
FIBRE_PITCH = 127
GUIDE_WIDTH = 0.5
GUIDE_PITCH = 4  # of parallel routes, which then do not couple
BEND_RADIUS = 10
LEAST_RING_RADIUS = 5  # a tighter ring loses too much where it meets its buses
# Two straight guides trade all their light over CROSSOVER_LENGTH · exp(gap / GAP_DECAY). This fits
# the supermodes of two 500 × 220 nm strips at 1550 nm within 3 %, for gaps of 0.1 to 0.4 µm.
CROSSOVER_LENGTH, GAP_DECAY = 6.06, 0.112


def import_spectrometer(path):
    """The exported cell as a component, with ports o1 (the input), o2 (sensor 1), and so on."""
    cell = gf.import_gds(path)
    # gdsfactory's own readers of pins number them anew, and would not skip a terminated guide.
    shapes = list(cell.shapes(gf.get_layer(PIN_LAYER)).each())
    pins = {shape.bbox().center(): shape for shape in shapes if shape.is_path()}
    for label in (shape for shape in shapes if shape.is_text()):
        pin = pins[label.bbox().center()]
        cell.add_port(
            label.text_string,
            center=(label.text_dpos.x, label.text_dpos.y),
            width=pin.path_dwidth,
            orientation=270 if label.text_string == "o1" else 90,
            layer=SOLID_LAYER,
        )
    if len(cell.ports) < 2 or any(port.width != GUIDE_WIDTH for port in cell.ports):
        sys.exit(f"{path} needs output guides, and --port-pitch-um 4 --port-width-um 0.5.")
    return cell


def ring_gap(radius, coupling):
    """The gap across which a ring takes the share `coupling` of a straight bus's power.

    The gap opens as a parabola, so they couple as straight guides of length √(2π·radius·decay) do.
    """
    length = math.sqrt(2 * math.pi * radius * GAP_DECAY)
    crossover_length = math.pi / 2 * length / math.asin(math.sqrt(coupling))
    return GAP_DECAY * math.log(crossover_length / CROSSOVER_LENGTH)


def heated_ring(radius, gap):
    """A circular add-drop ring, with its two heater contacts side by side at the lower bus."""
    ring = gf.components.ring_double_heater(
        gap=gap, radius=radius, length_x=0, length_y=0, bend="bend_circular"
    ).copy()
    # With no straight section, the heater closes on itself and would short its contacts.
    between_contacts = kdb.Region(kdb.DBox(-1, -radius, 1, radius).to_itype(ring.kcl.dbu))
    heater = ring.get_region(HEATER_LAYER, merge=True) - between_contacts
    ring.remove_layers([HEATER_LAYER])
    ring.add_polygon(heater, HEATER_LAYER)
    return ring


def add_ring(chip, spectrometer_input, ring):
    """A heated ring whose drop port feeds the spectrometer. Returns its input and through ports."""
    if ring["width_um"] != GUIDE_WIDTH:
        sys.exit(f"The ring is drawn in a guide of {GUIDE_WIDTH} µm. Make input.width_um that.")
    if ring["radius_um"] < LEAST_RING_RADIUS:
        sys.exit(f"A ring of radius {ring['radius_um']} µm is too tight. Lower tuner.fsr_nm.")
    gap = ring_gap(ring["radius_um"], ring["coupling"])
    if gap < 0.08:
        sys.exit(f"The ring would need a gap of {1000 * gap:.0f} nm. Lower tuner.linewidth_nm.")
    print(f"The ring has a radius of {ring['radius_um']} µm and gaps of {1000 * gap:.0f} nm.")
    heated = chip << heated_ring(ring["radius_um"], gap)
    feed, through, drop, add = "o2", "o1", "o4", "o3"
    heated.connect(drop, spectrometer_input)
    terminator = gf.components.terminator(length=20, tapered_width=0.1, doping_layers=())
    (chip << terminator).connect("o1", heated.ports[add])
    contacts = heated.ports.filter(port_type="electrical", orientation=180)
    for number, contact in enumerate(sorted(contacts, key=lambda port: -port.y)):
        pad = chip << gf.components.pad(size=(80, 80))
        pad.move((contact.x - 60 - FIBRE_PITCH * number, contact.y + 150))
        gf.routing.route_bundle_electrical(
            chip,
            [contact],
            [pad.ports["e4"]],
            cross_section=gf.cross_section.metal_routing(width=contact.width),
            allow_width_mismatch=True,
            auto_taper=False,
        )
    turn = chip << gf.components.bend_euler()
    turn.connect("o2", heated.ports[feed])
    return turn.ports["o1"], heated.ports[through]


def build_chip(spectrometer, ring):
    """The chip, and what each fibre carries, from the left."""
    chip = gf.Component("spectrometer_chip")
    outputs = sorted(
        (p.name for p in spectrometer.ports if p.name != "o1"), key=lambda n: int(n[1:])
    )
    sensors = [f"sensor_{int(name[1:]) - 1}" for name in outputs]
    fibres = ["loop_back_in", "loop_back_out", *["ring_through"] * bool(ring), "input", *sensors]
    # The teeth's usual pointed ends would break the width rule.
    coupler = gf.components.grating_coupler_elliptical(spiked=False)
    couplers = {}
    for number, name in enumerate(fibres):
        placed = (chip << coupler).rotate(-90)
        placed.move(placed.ports["o1"].center, (number * FIBRE_PITCH, 0))
        couplers[name] = placed.ports["o1"]
        chip.add_label(name, couplers[name].center)

    def route(starts, names):
        ends = [couplers[name] for name in names]
        gf.routing.route_bundle(
            chip, starts, ends, cross_section="strip", separation=GUIDE_PITCH, raise_on_error=True
        )

    # Flipped, so that the outputs face their couplers in the same order.
    device = (chip << spectrometer).mirror_y()
    device.x = (couplers[sensors[0]].x + couplers[sensors[-1]].x) / 2
    device.ymin = 4 * BEND_RADIUS + (GUIDE_PITCH + GUIDE_WIDTH) * len(outputs)
    route([device.ports[name] for name in outputs], sensors)
    route([couplers["loop_back_in"]], ["loop_back_out"])
    feed = device.ports["o1"]
    if ring:
        feed, through = add_ring(chip, feed, ring)
        route([through], ["ring_through"])
    route([feed], ["input"])
    return chip, fibres


def count_violations(chip, rule_nm):
    """The pairs of edges in the silicon that are nearer than the rule, as SiEPIC's deck counts."""
    solid = chip.get_region(SOLID_LAYER, merge=True)
    checks = (solid.width_check, solid.space_check)
    return sum(check(rule_nm, False, kdb.Region.Euclidian, 80).count() for check in checks)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cell", type=Path, help="what `prismless export` wrote")
    parser.add_argument("chip", type=Path, help="the layout to write: .gds or .oas")
    parser.add_argument("--rule-nm", type=int, default=69, help="the least width and space")
    arguments = parser.parse_args()
    table = arguments.chip.with_suffix(".csv")
    if arguments.chip.suffix not in (".gds", ".oas"):
        sys.exit(f"{arguments.chip} must end in .gds or .oas.")
    for path in (arguments.chip, table):
        if path.exists():
            sys.exit(f"{path} exists already. Move it away first.")
    label = read_label(arguments.cell)
    require_suitable(arguments.cell, label)
    if label["tuner"] not in (None, "ring"):
        print(f"Only a ring is drawn. Put your {label['tuner']} tuner in front of the input.")

    gf.gpdk.PDK.activate()
    chip, fibres = build_chip(import_spectrometer(arguments.cell), label.get("ring"))
    chip.write_gds(arguments.chip, with_metadata=False)
    with table.open("w", newline="") as file:
        csv.writer(file).writerows([("fibre", "carries"), *enumerate(fibres, start=1)])
    violations = count_violations(chip, arguments.rule_nm)
    print(f"Wrote {arguments.chip} and {table}, for an array of {len(fibres)} fibres.")
    print(f"KLayout finds {violations} widths or spaces under {arguments.rule_nm} nm.")
    sys.exit(1 if violations else 0)


if __name__ == "__main__":
    main()
