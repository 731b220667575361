"""The machine code that runs every program. Only `tile` and `format` load without numba.

Every argument is an integer or an address, and nothing allocates memory or raises.
`runtime/native.py` compiles the two entry points, `copy_blocks` and `run_program`, once.
"""
