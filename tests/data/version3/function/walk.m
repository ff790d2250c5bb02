function walk(N, T, lb, ub, D, fobj)
for k = 1:N * T
    fobj((lb + ub) / 2 + randn(1, D) .* (ub - lb) / 10);
end
