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

function [f, g] = matbridge_fobj(x, varargin)
    % algorithms/plugins/m_fobj.py describes the messages. An algorithm may call this a million
    % times, so the usual call uses the pipes itself, with as few built-in functions as possible.
    persistent in out usual_type
    switch typeinfo(x)
        case usual_type
            fwrite(out, [numel(x) + 3, 0, nargout, rows(x), x(:)'], 'double');
            fflush(out);
            answer = fread(in, 3, 'double');
            if answer(2) == 0
                f = answer(3);
                return
            end
            answer = [answer(2:3); fread(in, answer(1) - 2, 'double')];
        otherwise
            if ~(isnumeric(x) || islogical(x))
                error('fobj takes numbers, and was given a %s', class(x));
            end
            [~, in, out] = matbridge_exchange();
            usual_type = merge(isempty(out), 'none', 'matrix');
            answer = matbridge_ask([nargout, rows(x), full(real(double(x(:)')))])';
    end
    switch answer(1)
        case 0
            f = answer(2);
        case 1
            table = reshape(answer(5:end), answer(2), answer(3) + answer(4));
            f = table(:, 1:answer(3));
            g = table(:, answer(3) + 1:end);
        case 2
            error('matbridge:budget', 'the budget is spent');
        otherwise
            error('%s', char(answer(2:end)'));
    end
end
