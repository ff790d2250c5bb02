function [best_f, best_x] = columns_es(N, T, lb, ub, D, fobj)
%COLUMNS_ES  An evolution strategy that keeps a point, and wants its bounds, as a column.

    centre = (lb + ub) / 2;
    best_f = Inf;
    for t = 1:T
        X = repmat(centre, 1, N) + 0.3 * (1 - (t - 1) / T) * (ub - lb) .* randn(D, N);
        f = arrayfun(@(i) fobj(X(:, i)), 1:N);  % points outside the bounds are clipped for it
        [f, order] = sort(f);
        centre = min(max(mean(X(:, order(1:ceil(N / 4))), 2), lb), ub);
        if f(1) < best_f
            best_f = f(1);
            best_x = X(:, order(1));
        end
    end
end
