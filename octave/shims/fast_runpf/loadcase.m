function [mpc, varargout] = loadcase(source)
%LOADCASE  Return a MATPOWER case, and remember it if its file always gives the same case.

    global matbridge_loaded_cases %#ok<GVMIS>
    if nargout > 1 || ~ischar(source)
        [mpc, varargout{1:nargout - 1}] = matbridge_real_loadcase(source);
        return
    end
    if isfield(matbridge_loaded_cases, source)
        [mpc, is_matpowers, file, stamp] = matbridge_loaded_cases.(source){:};
        if is_matpowers
            return
        elseif all(stamp_of(file) == stamp)
            if isempty(mpc)
                mpc = matbridge_real_loadcase(source);
            end
            return
        end
        [~, name] = fileparts(source);
        clear('-functions', name);  % Octave would run the file as it first read it.
    elseif isstruct(matbridge_loaded_cases) && numfields(matbridge_loaded_cases) >= 16
        matbridge_loaded_cases = [];
    end

    others = matbridge_loaded_cases;
    mpc = matbridge_real_loadcase(source);
    matbridge_loaded_cases = others;  % For a case in another folder, MATPOWER has called cd.
    [file, name] = m_file_of(source);
    stamp = stamp_of(file);
    % A time stamp has whole seconds, so it could miss a second change to a file that is this new.
    if time() < stamp(1) + 2
        stamp(:) = NaN;
    end
    if ~isnan(stamp(1)) && is_constant(fileread(file), name)
        home = fileparts(matbridge_matpower_lib());
        is_matpowers = is_same_file(fileparts(file), [home, '/data']);
        matbridge_loaded_cases.(source) = {mpc, is_matpowers, file, stamp};
    elseif ~isempty(file)
        matbridge_loaded_cases.(source) = {[], false, file, stamp};
    end
end

function stamp = stamp_of(file)
    [info, failed] = stat(file);
    stamp = [NaN, NaN];
    if ~failed
        stamp = [info.mtime, info.size];
    end
end

function [file, name] = m_file_of(source)
    % Return the .m file that loadcase runs, or '' if it reads a .mat file, which it prefers.
    [folder, name, extension] = fileparts(source);
    stem = fullfile(folder, name);
    file = '';
    if strcmp(extension, '.m') || (isempty(extension) && ~exist([stem, '.mat'], 'file'))
        file = char(file_in_loadpath([stem, '.m']));
    end
end

function constant = is_constant(text, name)
    % Tell whether the code has no global variable, and calls nothing but arithmetic. A variable
    % that has a function's name counts as a call, apart from those of MATPOWER's own cases.
    text(text > 127) = ' ';
    code = regexprep(text, '(?<![\w)\]}.''])''[^''\n]*''|"[^"\n]*"|[%#][^\n]*', '');
    words = unique(regexp(code, '(?<![\w.])[A-Za-z]\w*', 'match'));
    harmless = {name, 'idx_bus', 'idx_gen', 'idx_brch', 'idx_cost', 'define_constants', 'Inf', ...
                'inf', 'NaN', 'pi', 'sqrt', 'sin', 'cos', 'tan', 'acos', 'abs', 'size', 'ones', ...
                'zeros', 'length', 'end'};
    words = setdiff(words, harmless);
    is_function = @(word) exist(word, 'file') == 2 || exist(word, 'builtin');
    constant = ~any(ismember({'global', 'persistent'}, words)) && ~any(cellfun(is_function, words));
end
