function result = matbridge_start(folders, compat)
%MATBRIDGE_START  Put MATPOWER on the path of a new Octave.
%   FOLDERS are MATPOWER's folders, and COMPAT is the folder of our fix for MATPOWER 6. They arrive
%   as byte values, so that no character is lost.

    warning('off', 'all');
    ignore_function_time_stamp('all');  % Otherwise each call checks every file again.
    for k = 1:numel(folders)
        addpath(char(folders{k}));
    end
    if str2double(strtok(mpver(), '.')) < 7 && isempty(ver('optim'))
        addpath(char(compat));
    end
    mpoption();
    result = matbridge_versions();
end
