function delete(varargin)
%DELETE  Delete files, and ignore the structs that the shims return in place of figure handles.

    for k = find(cellfun(@ischar, varargin))
        cellfun(@unlink, glob(varargin{k}));
    end
end
