"""Bound the H-infinity norm of a small sea-star network, with ever cheaper certificates."""

import time

import symdss as sd


def main(head=4, arms=2, knuckle_size=2):
    network = sd.generators.sea_star(head, arms, knuckles=1, knuckle_size=knuckle_size, links=1)
    A, B, C, D, blocks = network
    print(network)
    settings = {
        "dense P": {},
        "block-diagonal P": {"blocks": blocks},
        "b5 above order 10": {"blocks": blocks, "cone": "b5", "psd_up_to": 10},
        "sdd": {"blocks": blocks, "cone": "sdd"},
    }
    bounds = {}
    print(f"{'certificate':20}{'gain attained':>15}{'upper bound':>15}{'seconds':>10}")
    for name, options in settings.items():
        start = time.perf_counter()
        bounds[name] = bound = sd.hinf_norm(A, B, C, D, **options)
        seconds = time.perf_counter() - start
        print(f"{name:20}{bound.lower:15.6f}{bound.upper:15.6f}{seconds:10.2f}")
    print("Only the dense P gives the norm itself; the others bound it from above.")
    return bounds


if __name__ == "__main__":
    main()
