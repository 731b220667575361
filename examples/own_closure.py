"""A closure of your own, from copying a file to a plot.

It dresses two of the triangle's three vertices, and so lies between the naive closure, which
dresses none, and one loop, which dresses all. Each step is the command that you would type.
"""

import subprocess
import sys
from pathlib import Path


def run(command):
    print(f"$ vrr-tn {command}", flush=True)
    subprocess.run([sys.executable, "-m", "vrr_tn", *command.split()], check=True)


copy, mine = Path("output/closure/one_loop.toml"), "output/closure/two_dressed.toml"
if not copy.exists():
    run("diagram copy one_loop output/closure")

text = copy.read_text(encoding="utf-8").replace('kind = "dressed"', 'kind = "bare"', 1)
Path(mine).write_text(text, encoding="utf-8")

run(f"diagram check {mine}")
run(f"diagram draw {mine} --out output/two_dressed_diagrams.png")
run(f"cost --closure {mine} --lmax 5 --steps 20")
run(f"solve --closure {mine} --lmax 5 --out output/two_dressed.h5 --overwrite")
run("solve --closure one_loop --lmax 5 --out output/three_dressed.h5 --overwrite")
run("simulate --method modes --lmax 5 --out output/modes_lmax5.h5 --overwrite")
results = "output/modes_lmax5.h5 output/three_dressed.h5 output/two_dressed.h5"
run(f"compare {results}")
run(f"plot {results} --out output/two_dressed.png")
