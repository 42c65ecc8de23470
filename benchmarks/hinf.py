"""The H-infinity norm of a lightly damped chain of masses, from a force at one end to the other."""

import argparse
import time

import numpy as np
import scipy.linalg

import symdss as sd


def chain(masses):
    stiffness = scipy.linalg.toeplitz(np.append([2, -1], np.zeros(masses - 2)))
    damping = (stiffness + np.eye(masses) / 10) / 20
    A = np.vstack([np.eye(masses, 2 * masses, k=masses), -np.hstack([stiffness, damping])])
    return A, np.eye(2 * masses)[masses], np.eye(2 * masses)[masses - 1]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("states", type=int, nargs="*", default=[100, 400])
    for states in parser.parse_args().states:
        system, start = chain(states // 2), time.perf_counter()
        bound = sd.hinf_norm(*system, proof=True)
        seconds = time.perf_counter() - start
        print(f"{states} states: {bound.lower:.9f} <= norm <= {bound.upper:.9f}, {seconds:.1f} s")


if __name__ == "__main__":
    main()
