function compare_runpf(mpc, mpopt, label)
%COMPARE_RUNPF  Print a line for each difference between the fast runpf and the real one.

    [ours, our_error] = attempt(@runpf, mpc, mpopt);
    [real, real_error] = attempt(@matbridge_legacy_runpf, mpc, mpopt);
    compare(our_error, real_error, [label, ' error']);
    compare(ours, real, [label, ' results']);
end

function [results, message] = attempt(solve, mpc, mpopt)
    message = '';
    results = [];
    try
        results = solve(mpc, mpopt);
        results.et = class(results.et);
    catch failure
        message = failure.message;
    end
end

function compare(ours, real, where)
    if ~strcmp(class(ours), class(real)) || ~isequal(size(ours), size(real)) || ...
       issparse(ours) ~= issparse(real)
        fprintf('DIFFERENT type or size: %s\n', where);
    elseif isstruct(real)
        compare(fieldnames(ours), fieldnames(real), [where, ' fields']);
        for name = intersect(fieldnames(ours), fieldnames(real))'
            compare(ours.(name{1}), real.(name{1}), [where, '.', name{1}]);
        end
    elseif isnumeric(real)
        same = ours == real | abs(ours - real) < 1e-6 | (isnan(ours) & isnan(real));
        if ~all(same(:))
            [row, column] = find(~same, 1);
            fprintf('DIFFERENT: %s(%d, %d)\n', where, row, column);
        end
    elseif ~isequal(ours, real)
        fprintf('DIFFERENT: %s\n', where);
    end
end
