function matbridge_serve()
%MATBRIDGE_SERVE  Answer Python's calls, until Python is gone.
%   A call is request.mat, and its number on the channel. The reply starts with the
%   same number, which lets Python reject an answer to an earlier call.

    mlock();
    crash_dumps_octave_core(false);
    % oct2py's versions of input and pause wait for a notebook.
    rmpath(fileparts(file_in_loadpath('_make_figures.m')));
    folder = [fileparts(fileparts(mfilename('fullpath'))), '/'];
    output = fopen([folder, 'output'], 'a');
    dup2(output, stdout);
    dup2(output, stderr);
    % After an interrupt, an Octave that has left the loop must not seem alive.
    leave = onCleanup(@() builtin('exit'));

    reply = 0;
    while true
        number = matbridge_exchange(reply);
        reply = [number, answer_request([folder, 'request.mat'])];
        fflush(stdout);
    end
end

function reply = answer_request(file)
    % 1 and the result, or 0 and the error.
    try
        request = struct2cell(load('-mat', file));  % the function, then its arguments
        reply = [1, matbridge_pack(feval(request{:}))];
    catch failure
        frames = [{failure.stack.file}; {failure.stack.line}];
        reply = [0, matbridge_pack({failure.message, sprintf('%s:%d\n', frames{:})})];
    end
end
