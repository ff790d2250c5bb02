function same = matbridge_is_matpowers(name)
%MATBRIDGE_IS_MATPOWERS  Tell whether the function NAME has the text of the MATPOWER in use.

    found = file_in_loadpath([name, '.m']);
    original = [matbridge_matpower_lib(), '/', name, '.m'];
    same = is_same_file(found, original) || strcmp(fileread(found), fileread(original));
end
