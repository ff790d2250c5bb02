function varargout = savecase(name, varargin)
%SAVECASE  Save a case with MATPOWER's savecase, and forget any earlier case of that name.

    [varargout{1:nargout}] = matbridge_real_savecase(name, varargin{:});
    [~, stem] = fileparts(name);
    matbridge_forget();
    clear('-functions', stem);
    rehash();
end
