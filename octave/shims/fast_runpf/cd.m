function varargout = cd(varargin)
%CD  Change the folder, where a name may mean another case or function.

    [varargout{1:nargout}] = builtin('cd', varargin{:});
    matbridge_forget();
end
