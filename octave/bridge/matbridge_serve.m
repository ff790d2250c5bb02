function matbridge_serve()
%MATBRIDGE_SERVE  Answer Python's calls, until Python is gone.
%   A call is request.mat and its number on the channel. The reply is reply.mat
%   and the same number, which lets Python reject an answer to an earlier call.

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

    number = 0;
    while true
        number = matbridge_exchange(number);
        answer_request([folder, 'request.mat'], [folder, 'reply.mat']);
        fflush(stdout);
    end
end

function answer_request(request_file, reply_file)
    try
        request = struct2cell(load('-mat', request_file));  % the function, then its arguments
        result = feval(request{:});
        save('-v6', reply_file, 'result');
    catch failure
        message = double([failure.message, ' ']);
        frames = [{failure.stack.file}; {failure.stack.line}];
        trace = double([sprintf('%s:%d\n', frames{:}), ' ']);
        save('-v6', reply_file, 'message', 'trace');
    end
end
