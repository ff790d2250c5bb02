function result = matbridge_loadcase(original, source, contents)
%MATBRIDGE_LOADCASE  Read a case that needs Octave, and return it as a plain MAT-file.
%   ORIGINAL is its path, CONTENTS its contents and RESULT.saved the MAT-file,
%   all as byte values. SOURCE says what to read:
%     'file'   the original, an .m file with code
%     'text'   CONTENTS in its place, as Octave cannot call the original
%     'copies' as 'text', but in the present folder, which has translated copies of its helpers
%     'saved'  CONTENTS, which are saved variables

    scratch = pwd();
    go_back = onCleanup(@() cd(scratch));
    folder = fullfile(scratch, 'case');
    mkdir(folder);
    [home, name] = fileparts(char(original));
    switch source
        case 'file'
            cd(home);
            variables.mpc = case_of(name);
        case {'text', 'copies'}
            write_file(fullfile(folder, 'matbridge_user_case.m'), contents);
            pose_as(home, name, folder);
            addpath(folder);
            if strcmp(source, 'text')
                cd(home);
            end
            variables.mpc = case_of('matbridge_user_case');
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

function mpc = case_of(name)
    try
        mpc = loadcase([name, '.m']);
    catch failure
        [~] = feval(name);  % loadcase calls any error a syntax error, so raise the real one
        rethrow(failure);
    end
end

function write_file(name, contents)
    file = fopen(name, 'w');
    fwrite(file, contents);
    fclose(file);
end

function pose_as(home, name, folder)
    % A private mfilename, which only the copy sees, gives it the original's place.
    mkdir(fullfile(folder, 'private'));
    code = sprintf(['function name = mfilename(option)\n', ...
                    'name = char(%s);\n', ...
                    'if nargin, name = fullfile(char(%s), name); end\n', ...
                    'if nargin && strcmp(option, ''fullpathext''), name = [name, ''.m'']; end\n'], ...
                   mat2str(double(name)), mat2str(double(home)));
    write_file(fullfile(folder, 'private', 'mfilename.m'), code);
end

function value = plain(value)
    % With only what any MAT-file carries. Of a cell or an object, the size is enough.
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
