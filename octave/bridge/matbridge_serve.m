function matbridge_serve()
%MATBRIDGE_SERVE  Answer Python's requests until Python has ended.
%   Python writes a request to request.mat, and sends the request's number on the channel. The reply
%   starts with the same number, so Python can reject the reply to an earlier request.

    mlock();
    crash_dumps_octave_core(false);
    % Remove oct2py's versions of input and pause, which wait for a notebook.
    rmpath(fileparts(file_in_loadpath('_make_figures.m')));
    folder = [fileparts(fileparts(mfilename('fullpath'))), '/'];
    output = fopen([folder, 'output'], 'a');
    dup2(output, stdout);
    dup2(output, stderr);
    % Exit if an interrupt ends the loop, so that Python does not wait for this Octave.
    exit_on_return = onCleanup(@() builtin('exit'));

    reply = 0;
    while true
        number = matbridge_exchange(reply);
        reply = [number, answer_request([folder, 'request.mat'])];
        fflush(stdout);
    end
end

function reply = answer_request(file)
    % The reply is 1 followed by the result, or 0 followed by the error.
    try
        request = struct2cell(load('-mat', file));  % The function's name comes first.
        reply = [1, matbridge_pack(feval(request{:}))];
    catch failure
        frames = [{failure.stack.file}; {failure.stack.line}];
        reply = [0, matbridge_pack({failure.message, sprintf('%s:%d\n', frames{:})})];
    end
end
