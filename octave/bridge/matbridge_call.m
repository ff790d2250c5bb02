function reply = matbridge_call(points, setup, call)
%MATBRIDGE_CALL  Evaluate a user's objective at each row of POINTS.
%   REPLY is a column with the numbers of elements of f, g and h for each point, followed by all
%   those elements. The first request has no points, but the code SETUP and the code CALL as byte
%   values. CALL sets f, g and h. It sees x, and the variables that SETUP has made.

    persistent objective variables
    if nargin > 1
        mlock();
        [objective, variables] = prepare(char(setup), char(call));
        reply = 0;
        return
    end
    outputs = cell(3, rows(points));
    % The vector is the seed, so a random function gives the same value in any batch.
    words = typecast(vec(points(:, 1:min(end, 300))'), 'uint32');
    k = 0;
    for seed = reshape(double(words), [], rows(points))
        k = k + 1;
        rand('state', seed);
        randn('state', seed);
        [outputs{:, k}] = objective(points(k, :), variables{:});
    end
    outputs = outputs(:);
    if ~all(cellfun('isreal', outputs) & cellfun('isclass', outputs, 'double'))
        if ~all(cellfun('isreal', outputs)) || any(cellfun('isclass', outputs, 'char'))
            error('it must return real numbers. Correct it.');
        end
        outputs = cellfun(@double, outputs, 'UniformOutput', false);
    end
    columns = cellfun(@vec, outputs, 'UniformOutput', false);
    reply = full(vertcat(cellfun('numel', outputs), columns{:}));
end

function [objective, variables] = prepare(setup, call)
    if ~isempty(setup)
        % Every Octave must make the same data, so SETUP starts as a new MATLAB does.
        matlab_random = [fileparts(fileparts(mfilename('fullpath'))), '/shims/matlab_random'];
        builtin('addpath', matlab_random);
        rng(0);
        evalin('base', [setup, sprintf('\n;')]);
        rmpath(matlab_random);
    end
    names = setdiff(evalin('base', 'who()'), {'x', 'ans'});
    variables = cell(size(names));
    for k = 1:numel(names)
        variables{k} = evalin('base', names{k});
    end
    % A function is several times faster to call than eval.
    inputs = strjoin([{'x'}, names(:)'], ', ');
    eval(sprintf('function [f, g, h] = matbridge_objective_call(%s)\n%s\nend', inputs, call));
    objective = @matbridge_objective_call;
end
