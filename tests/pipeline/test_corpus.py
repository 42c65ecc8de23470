"""Public problems get their published status and value with default options."""

import csv

import pytest

import symdss as sd

NAMES = """
    arch0 control1 control4 gpp100 hinf1 infd1 infp1 mcp124-1 mcp250-1 qap5 theta1 thetaG11 truss1
    truss4 copo14 copo68 hamming_7_5_6 hamming_9_5_6 hamming_9_8 hamming_10_2 nb nql30 truss5
    filtinf1 copos_2 copos_4 cprank_1 cprank_2 vamos_5_34 SedumiDataEx10 example_cbf_primal
"""


@pytest.mark.parametrize("name", NAMES.split())
def test_published_answer(corpus, name):
    with open(corpus / "optima.csv", newline="") as stream:
        (row,) = (row for row in csv.DictReader(stream) if f"/{name}." in row["file"])
    result = sd.solve(sd.read(corpus / row["file"]))
    assert result.status in row["status"].split("|"), result.message
    if row["value"]:
        value = float(row["value"])
        assert abs(result.value - value) <= float(row["tolerance"]) * (1 + abs(value))
