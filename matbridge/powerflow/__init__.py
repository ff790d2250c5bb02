"""Power flow engines behind one protocol: a batch in, a batch out."""
