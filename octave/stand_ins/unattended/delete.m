function delete(varargin)
%DELETE  Delete files. A stand-in for a figure's handle is left alone.

    for k = find(cellfun(@ischar, varargin))
        cellfun(@unlink, glob(varargin{k}));
    end
end
