function varargout = cd(varargin)
%CD  Change the folder. A name then means the file in the new folder, as it does in MATLAB.
%   Octave would go on using a function of that name which it has already read from another folder.

    old = pwd();
    before = hiding_files();
    [varargout{1:nargout}] = builtin('cd', varargin{:});
    if ~strcmp(pwd(), old)
        names = regexprep([before; hiding_files()], '\.m$', '');
        cellfun(@(name) clear('-functions', name), names);
        matbridge_forget();
    end
end

function files = hiding_files()
    % Return the .m files of the current folder that hide a file in another folder of the path.
    files = glob('*.m');
    hides = @(file) ~all(is_same_file(file, file_in_loadpath(file, 'all')));
    files = files(cellfun(hides, files));
end
