"""The pictures behind `pc_dolfinx.plot`. Matplotlib lays them out; PyVista renders surfaces."""
