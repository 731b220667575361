"""Estimate the cost of the three-loop closure. Nothing is solved, so this takes seconds."""

import vrr_tn

report = vrr_tn.cost(closure="three_loop", lmax=5, steps=10)
diagram = report["diagrams"][-1]

print(f"{diagram['name']}: {diagram['orientations']} orientations that differ")
print("angular factor of the first:", diagram["terms"][0]["angular_factor"])
for order, powers in diagram["scaling"].items():
    print(f"{order} order: steps^{powers['steps']} lmax^{powers['size']}")
print(
    f"One iteration at lmax 5 and 10 steps: {report['flops']:.1e} flops, "
    f"{report['peak_bytes'] / 1e9:.1f} GB, about {report['seconds']:.0f} s on this machine."
)
