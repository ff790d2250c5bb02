function info = ver(name)
%VER  Return version information, so that MATPOWER 6 runs without Octave's optim package.
%   MATPOWER 6 reads ver('optim').Version without checking that the package exists. The only other
%   version that it asks for is that of Octave itself.

    info = struct('Name', name, 'Version', '0.0', 'Release', '', 'Date', '');
    if strcmpi(name, 'octave')
        info.Version = version();
    end
end
