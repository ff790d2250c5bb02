function [received, from_python, to_python] = matbridge_exchange(row)
%MATBRIDGE_EXCHANGE  Send a row of numbers to Python, and wait for Python's next row.
%   The rows go through named pipes if those exist, and otherwise through numbered files. Python's
%   end is in bridge/channel.py.
%
%   Without ROW, it only returns the open pipes, or [] if there are none. A caller that knows the
%   length of the reply can use them itself, which takes a third of the time.

    persistent folder has_pipes message_number in out in_name out_name
    if isempty(folder)
        mlock();  % A user's 'clear all' must not clear the persistent variables.
        folder = [fileparts(fileparts(mfilename('fullpath'))), '/'];
        in_name = [folder, 'to_octave.pipe'];
        out_name = [folder, 'to_python.pipe'];
        has_pipes = ~isempty(stat(out_name));
        message_number = 0;
    end
    if nargin == 0
        received = [];
        from_python = in;
        to_python = out;
        return
    end
    if ~has_pipes
        message_number = message_number + 1;
        received = exchange_files(row, folder, message_number);
        return
    end
    if isempty(out)
        out = fopen(out_name, 'w');
        in = fopen(in_name, 'r');
    end
    fwrite(out, [numel(row), row], 'double');
    fflush(out);
    count = fread(in, 1, 'double');
    if isempty(count)
        builtin('exit');
    end
    received = fread(in, [1, count], 'double');
end

function received = exchange_files(row, folder, message_number)
    partial = [folder, 'to_python.partial'];
    file = fopen(partial, 'w');
    fwrite(file, [numel(row), row], 'double');
    builtin('fclose', file);
    while rename(partial, sprintf('%sto_python.%d', folder, message_number)) ~= 0
        wait_a_moment(folder, 0.1);
    end

    name = sprintf('%sto_octave.%d', folder, message_number);
    start = tic();
    file = fopen(name, 'r');
    while file < 0
        wait_a_moment(folder, toc(start));
        file = fopen(name, 'r');
    end
    received = fread(file, [1, fread(file, 1, 'double')], 'double');
    builtin('fclose', file);
    [~] = unlink(name);
end

function wait_a_moment(folder, waited)
    if isempty(stat(folder(1:end - 1)))
        builtin('exit');
    end
    builtin('pause', min(waited / 10, 0.05));
end
