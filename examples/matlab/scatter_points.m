function X = scatter_points(N, D, ub, lb)
%SCATTER_POINTS  N uniform rows between the bounds.

    X = lb + rand(N, D) .* (ub - lb);
end
