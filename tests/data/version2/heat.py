def heat(results):
    return results["branch"][:, [13, 15]].sum()
