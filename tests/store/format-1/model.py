def simulate(design):
    if design["size"] == 4 and design["glass"] == "Triple":
        raise ValueError("too large")
    loss = {"Double": 3, "Triple": 1.5}[design["glass"]] / design["size"]
    return {"load": [loss * hour for hour in range(1, 25)], "price": 2 * design["size"]}
