function [x, f] = annealing(fobj, lb, ub, evaluations)
%ANNEALING  Simulated annealing. The objective comes first, and it counts evaluations.

    x = unifrnd(lb, ub);
    f = fobj(x);
    for k = 2:evaluations
        cooling = 1e-3^(k / evaluations);
        step = normrnd(0, 0.3 * cooling * (ub - lb));
        moved = min(max(x + step, lb), ub);
        value = fobj(moved);
        if value < f + exprnd(1e-3 * cooling * abs(f))
            x = moved;
            f = value;
        end
    end
end
