function best = lhsdesign(n, p, varargin)
%LHSDESIGN  Draw a Latin hypercube of N points in P dimensions (McKay et al., 1979).
%   Each column has one value in each of N equal parts of (0, 1). The best of 'Iterations'
%   designs is returned, by the 'Criterion' maximin, correlation or none. With 'Smooth' off,
%   the values lie in the middle of their parts.

    matbridge_unlike_matlab('lhsdesign');
    names = {'Smooth', 'Criterion', 'Iterations'};
    defaults = {'Smooth', 'on', 'Criterion', 'maximin', 'Iterations', 5};
    options = matbridge_name_value([defaults, varargin], names, names);
    best_score = -Inf;
    for k = 1:max(options.Iterations, 1)
        [~, parts] = sort(rand(n, p), 1);
        if strcmpi(options.Smooth, 'off')
            design = (parts - 0.5) / n;
        else
            design = (parts - rand(n, p)) / n;
        end
        if n < 2 || strcmpi(options.Criterion, 'none')
            best = design;
            return
        elseif strcmpi(options.Criterion, 'correlation')
            score = -sum(sum(triu(corr(design), 1).^2));
        else
            squares = sum(design.^2, 2);
            score = min(min(squares + squares' - 2 * (design * design') + diag(Inf(n, 1))));
        end
        if score > best_score
            best = design;
            best_score = score;
        end
    end
end
