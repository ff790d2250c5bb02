function status = fclose(file)
%FCLOSE  Close a file, or with 'all' every file but those that connect Octave with Python.

    if ~strcmp(file, 'all')
        closed = builtin('fclose', file);
    else
        [~, in, out] = matbridge_exchange();
        arrayfun(@(each) builtin('fclose', each), setdiff(fopen('all'), [in, out]));
        closed = 0;
    end
    if nargout > 0
        status = closed;
    end
end
