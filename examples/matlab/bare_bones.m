function out = bare_bones(problem, params)
%BARE_BONES  Bare-bones particle swarm (Kennedy, 2003). It takes two structs, and plots.

    X = zeros(params.nPop, problem.nVar);
    f = zeros(params.nPop, 1);
    for i = 1:params.nPop
        X(i, :) = unifrnd(problem.VarMin, problem.VarMax, [1, problem.nVar]);
        f(i) = problem.CostFunction(X(i, :));
    end
    for t = 1:params.MaxIt
        for i = 1:params.nPop
            [~, best] = min(f);
            drawn = normrnd((X(i, :) + X(best, :)) / 2, abs(X(i, :) - X(best, :)));
            drawn = min(max(drawn, problem.VarMin), problem.VarMax);
            value = problem.CostFunction(drawn);
            if value < f(i)
                X(i, :) = drawn;
                f(i) = value;
            end
        end
        out.BestCosts(t) = min(f);
    end
    figure();
    semilogy(out.BestCosts);
end
