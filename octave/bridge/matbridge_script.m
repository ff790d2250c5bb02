function result = matbridge_script(name, seed, workspace)
%MATBRIDGE_SCRIPT  Run a user's script, and save its variables in the MAT-file WORKSPACE.
%   NAME and WORKSPACE are byte values. The script starts as MATLAB does after rng(SEED). The
%   variables are also saved after an error. RESULT.left_out names those that could not be saved.

    mlock();
    for generator = {'rande', 'randg', 'randp'}
        builtin(generator{1}, 'state', seed);
    end
    rng(seed);
    try
        evalin('base', [char(name), ';']);
    catch failure
        if ~strcmp(failure.identifier, 'matbridge:exit')
            save_variables(char(workspace));
            rethrow(failure);
        end
    end
    result.left_out = save_variables(char(workspace));
end

function left_out = save_variables(file)
    builtin('fflush', stdout);
    fclose('all');
    variables = struct();
    left_out = {};
    for name = evalin('base', 'who()')'
        try
            variables.(name{1}) = plain(evalin('base', name{1}));
        catch
            left_out{end + 1} = name{1}; %#ok<AGROW>
        end
    end
    if numfields(variables) == 0
        variables.ans = [];  % Octave cannot save a file without a variable.
    end
    save('-v7', file, '-struct', 'variables');
end

function value = plain(value)
    % Octave cannot write function handles and objects for MATLAB. A handle becomes its text.
    if isstruct(value)
        value = cell2struct(plain(struct2cell(value)), fieldnames(value), 1);
    elseif iscell(value)
        nested = ~(cellfun('isnumeric', value) | cellfun('isclass', value, 'char'));
        value(nested) = cellfun(@plain, value(nested), 'UniformOutput', false);
    elseif isa(value, 'function_handle')
        value = func2str(value);
    elseif ~(isnumeric(value) || islogical(value) || ischar(value))
        error('a %s cannot be saved', class(value));
    end
end
