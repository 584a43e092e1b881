def simulate(design):
    loss = design.get("cold", 1) * 0.04 / design["insulation"] + 0.2
    return {"heat": [loss * (1 + month % 5) for month in range(12)]}
