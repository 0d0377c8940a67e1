"""Three times the noise, with a looser limit and fewer samples."""

OTHER = {"sigma": 2.7, "limit": -23.0, "n_samples": 1000}
USELESS = {"sigma": 0, "limit": 3, "n_samples": 1}


def check(record, text):
    claims = {claim["id"]: claim for claim in record["claims"]}
    low, high = claims["start_pf_sampled"]["interval"]
    assert low <= claims["start_pf"]["value"] <= high
    assert claims["start_pf"]["note"] == "" and "within its sampling error" not in text
    assert "Pf, paper" not in text
    assert claims["calls_5d_k3"]["verdict"] == "reproduced"  # no knob touches the test problems
