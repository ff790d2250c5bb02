function result = matbridge_start(folders, compat)
%MATBRIDGE_START  Put MATPOWER on the path of a fresh Octave.
%   Folders arrive as byte values, so that any character survives the trip.

    warning('off', 'all');
    ignore_function_time_stamp('all');  % or each call checks every file again
    for k = 1:numel(folders)
        addpath(char(folders{k}));
    end
    if str2double(strtok(mpver(), '.')) < 7 && isempty(ver('optim'))
        addpath(char(compat));
    end
    mpoption();
    result = matbridge_versions();
end
