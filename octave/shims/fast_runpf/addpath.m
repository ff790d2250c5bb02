function varargout = addpath(varargin)
%ADDPATH  Add folders to the path, but keep the fast runpf ahead of the MATPOWER in use.

    [varargout{1:nargout}] = builtin('addpath', varargin{:});
    matbridge_forget();
    here = fileparts(mfilename('fullpath'));
    found = file_in_loadpath('runpf.m');
    if is_same_file(found, [here, '/runpf.m'])
        return
    end
    if matbridge_is_matpowers('runpf')
        builtin('addpath', here);
    else
        warning(['%s answers the calls of runpf, which is slow. If it is part of a MATPOWER, ', ...
                 'name that folder with --matpower.'], found);
    end
end
