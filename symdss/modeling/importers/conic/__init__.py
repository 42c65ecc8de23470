"""From the conic form that modelling libraries produce to a structured `Problem`, and back.

A library states: minimise cost'v subject to Gv + h in K, over free scalars v. That is the dual
side of a pair, with y = v and with x the multipliers, and every step here is a reduction of it.
"""
