function matbridge_serve()
%MATBRIDGE_SERVE  Answer Python's requests until Python has ended.
%   Python writes a request to request.mat, and sends the request's number on the channel. The reply
%   starts with the same number, so Python can reject the reply to an earlier request.
%   A request with one matrix has no file. Its number is followed by the height of the matrix, the
%   length of the function's name, that name, and the matrix.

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
        message = matbridge_exchange(reply);
        reply = [message(1), answer_request(message, folder)];
        fflush(stdout);
    end
end

function reply = answer_request(message, folder)
    % The reply is 1 followed by the result, or 0 followed by the error.
    try
        if isscalar(message)
            request = struct2cell(load('-mat', [folder, 'request.mat']));
        else
            last = 3 + message(3);
            request = {char(message(4:last)), reshape(message(last + 1:end), message(2), [])};
        end
        reply = [1, matbridge_pack(feval(request{:}))];
    catch failure
        frames = [{failure.stack.file}; {failure.stack.line}];
        reply = [0, matbridge_pack({failure.message, sprintf('%s:%d\n', frames{:})})];
    end
end
