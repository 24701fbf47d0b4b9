"""Plain numpy, which knows nothing of spill. Its 128 MiB matrix fits in any budget:

    spill run --ram 32M --stats -- /usr/bin/python3 numpy_matrix.py
"""
import numpy as np

SIDE = 4096

matrix = np.arange(SIDE * SIDE, dtype=np.int64).reshape(SIDE, SIDE)
matrix %= 1000
print("the sum is", matrix.sum())
print("the heaviest row is", matrix.sum(axis=1).argmax())
