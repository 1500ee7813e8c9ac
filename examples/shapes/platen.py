"""Write platen.step: a rounded plate with bores for a heater and for coolant, in millimetres."""

from pathlib import Path

from netgen import occ

block = occ.Box((0, 0, 0), (60, 40, 20))
plate = block.MakeFillet(block.edges[occ.Z > 1][occ.Z < 19], 6)
plate.faces.Max(occ.Z).name = "top"
heater = occ.Cylinder((20, -1, 9), occ.Y, r=4, h=42)
coolant = occ.Cylinder((44, -1, 8), occ.Y, r=3, h=42)
heater.faces.name, coolant.faces.name = "heater", "coolant"
(plate - heater - coolant).WriteStep(str(Path(__file__).with_suffix(".step")))
