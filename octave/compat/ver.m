function info = ver(name)
%VER  Stand-in that lets MATPOWER 6 run in an Octave without the optim package.
%   MATPOWER 6 reads ver('optim').Version without checking that there is an
%   answer. It asks for nothing else but the version of Octave itself.

    info = struct('Name', name, 'Version', '0.0', 'Release', '', 'Date', '');
    if strcmpi(name, 'octave')
        info.Version = version();
    end
end
