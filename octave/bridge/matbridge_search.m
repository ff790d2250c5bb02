function result = matbridge_search(call, population, iterations, lower, upper, seeds, matlab_seed)
%MATBRIDGE_SEARCH  Run one trial of a user's algorithm.
%   CALL is the code that starts the algorithm, as byte values. Python evaluates each candidate and
%   keeps the best, so the algorithm's outputs are not read. SEEDS has a row for each of Octave's
%   random generators. MATLAB_SEED is given only with 'random: matlab'.

    generators = {'rand', 'randn', 'rande', 'randg', 'randp'};
    for k = 1:numel(generators)
        builtin(generators{k}, 'state', seeds(k, :));
    end
    if nargin > 6
        rng(matlab_seed);
    end
    try
        matbridge_evaluate(char(call), population, iterations, lower, upper, numel(lower), ...
                           @matbridge_fobj);
    catch failure
        if ~strcmp(failure.identifier, 'matbridge:budget')
            rethrow(failure);
        end
    end
    result.done = 1;
end

function matbridge_evaluate(matbridge_call, N, T, lb, ub, D, fobj) %#ok<INUSD>
    % The call sees every name in this file, so our own names have a prefix to avoid a clash.
    eval([matbridge_call, ';']);
end

function fitness = matbridge_fobj(x, varargin)
    % The answer starts with 0 for fitness values, 1 for a spent budget, or 2 for an error message.
    if ~(isnumeric(x) || islogical(x))
        error('fobj takes numbers, and was given a %s', class(x));
    end
    answer = matbridge_ask([size(x, 1), full(real(double(x(:)')))]);
    if answer(1) == 1
        error('matbridge:budget', 'the budget is spent');
    elseif answer(1) == 2
        error('%s', char(answer(2:end)));
    end
    fitness = answer(2:end)';
end
