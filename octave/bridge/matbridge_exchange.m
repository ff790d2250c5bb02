function received = matbridge_exchange(row)
%MATBRIDGE_EXCHANGE  Send a row of numbers to Python, and wait for its next one.
%   The other end is bridge/channel.py.

    persistent folder piped turn in out in_name out_name
    if isempty(folder)
        mlock();  % a user's 'clear all' must not reach these
        folder = [fileparts(fileparts(mfilename('fullpath'))), '/'];
        [in_name, out_name] = deal([folder, 'to_octave.pipe'], [folder, 'to_python.pipe']);
        piped = ~isempty(stat(out_name));
        turn = 0;
    end
    if ~piped
        turn = turn + 1;
        received = exchange_files(row, folder, turn);
        return
    end
    if isempty(out) || ~strcmp(fopen(out), out_name)  % the first time, or after 'fclose all'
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

function received = exchange_files(row, folder, turn)
    partial = [folder, 'to_python.partial'];
    file = fopen(partial, 'w');
    fwrite(file, [numel(row), row], 'double');
    fclose(file);
    while rename(partial, sprintf('%sto_python.%d', folder, turn)) ~= 0
        wait_a_moment(folder, 0.1);
    end

    name = sprintf('%sto_octave.%d', folder, turn);
    start = tic();
    file = fopen(name, 'r');
    while file < 0
        wait_a_moment(folder, toc(start));
        file = fopen(name, 'r');
    end
    received = fread(file, [1, fread(file, 1, 'double')], 'double');
    fclose(file);
    [~] = unlink(name);
end

function wait_a_moment(folder, waited)
    if isempty(stat(folder(1:end - 1)))
        builtin('exit');
    end
    builtin('pause', min(waited / 10, 0.05));
end
