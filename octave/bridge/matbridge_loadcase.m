function result = matbridge_loadcase(original, source, contents)
%MATBRIDGE_LOADCASE  Read a case that needs Octave, and return it as a plain MAT-file.
%   ORIGINAL is the path of the user's file, CONTENTS is a file's contents, and RESULT.saved is the
%   MAT-file. All three are byte values. SOURCE says what to read:
%     'file'    Run the original, which is an .m file with code.
%     'text'    Run CONTENTS instead, because Octave cannot call the original.
%     'copies'  Run CONTENTS in the current folder, which has translated copies of its helpers.
%     'saved'   Load CONTENTS, which holds saved variables.

    scratch = pwd();
    go_back = onCleanup(@() cd(scratch));
    folder = fullfile(scratch, 'case');
    mkdir(folder);
    [home, name] = fileparts(char(original));
    switch source
        case 'file'
            cd(home);
            variables.mpc = run_case_file(name);
        case {'text', 'copies'}
            write_file(fullfile(folder, 'matbridge_user_case.m'), contents);
            override_mfilename(home, name, folder);
            addpath(folder);
            if strcmp(source, 'text')
                cd(home);
            end
            variables.mpc = run_case_file('matbridge_user_case');
        case 'saved'
            write_file(fullfile(folder, 'matbridge_user_case'), contents);
            variables = load(fullfile(folder, 'matbridge_user_case'));
    end

    variables = plain(variables);
    save('-v6', fullfile(folder, 'plain.mat'), '-struct', 'variables');
    file = fopen(fullfile(folder, 'plain.mat'), 'r');
    result.saved = fread(file, Inf, '*uint8');
    fclose(file);
end

function mpc = run_case_file(name)
    try
        mpc = loadcase([name, '.m']);
    catch failure
        [~] = feval(name);  % This raises the real error, which loadcase calls a syntax error.
        rethrow(failure);
    end
end

function write_file(name, contents)
    file = fopen(name, 'w');
    fwrite(file, contents);
    fclose(file);
end

function override_mfilename(home, name, folder)
    % Write a private mfilename, which only the copy sees. It returns the original's path.
    mkdir(fullfile(folder, 'private'));
    code = sprintf(['function name = mfilename(option)\n', ...
                    'name = char(%s);\n', ...
                    'if nargin, name = fullfile(char(%s), name); end\n', ...
                    'if nargin && strcmp(option, ''fullpathext''), name = [name, ''.m'']; end\n'], ...
                   mat2str(double(name)), mat2str(double(home)));
    write_file(fullfile(folder, 'private', 'mfilename.m'), code);
end

function value = plain(value)
    % Keep only structs, ASCII text and doubles. Of a cell or an object, only the size is needed.
    if isstruct(value)
        for k = 1:numel(value)
            for field = fieldnames(value)'
                value(k).(field{1}) = plain(value(k).(field{1}));
            end
        end
    elseif isa(value, 'function_handle')
        value = plain(func2str(value));
    elseif ischar(value)
        value = value(:)';
        value(value > 127) = '?';
    elseif isnumeric(value) || islogical(value)
        value = double(value);
    else
        value = repmat('?', 1, numel(value));
    end
end
