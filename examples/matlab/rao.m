function [best_f, best_x, curve] = rao(N, T, lb, ub, D, fobj)
%RAO  Rao-1 (Rao, 2020), with the usual arguments: N*T evaluations.

    X = scatter_points(N, D, ub, lb);
    f = zeros(N, 1);
    for i = 1:N
        f(i) = fobj(X(i, :));
    end
    curve = zeros(1, T);
    curve(1) = min(f);
    for t = 2:T
        [~, order] = sort(f);
        direction = X(order(1), :) - X(order(end), :);
        for i = 1:N
            moved = min(max(X(i, :) + rand(1, D) .* direction, lb), ub);
            value = fobj(moved);
            if value < f(i)
                X(i, :) = moved;
                f(i) = value;
            end
        end
        curve(t) = min(f);
        fprintf('Iteration %d: %.4f\n', t, curve(t));
    end
    [best_f, best] = min(f);
    best_x = X(best, :);
end
