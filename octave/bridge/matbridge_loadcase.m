function result = matbridge_loadcase(source, home)
%MATBRIDGE_LOADCASE  Evaluate a case file that contains code.
%   SOURCE is its text and HOME its folder, both as byte values. It runs from a
%   copy, because the original may have a name that is no valid function name.

    scratch = pwd();
    folder = fullfile(scratch, 'case');
    mkdir(folder);
    file = fopen(fullfile(folder, 'matbridge_user_case.m'), 'w');
    fwrite(file, source);
    fclose(file);
    addpath(folder);
    cd(char(home));
    go_back = onCleanup(@() cd(scratch));

    mpc = loadcase('matbridge_user_case');
    result = struct();
    for name = {'baseMVA', 'bus', 'gen', 'branch', 'gencost', 'dcline'}
        if isfield(mpc, name{1}) && ~isempty(mpc.(name{1}))
            result.(name{1}) = full(double(mpc.(name{1})));
        end
    end
end
