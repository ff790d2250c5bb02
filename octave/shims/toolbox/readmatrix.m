function values = readmatrix(file, varargin)
%READMATRIX  Read the numbers of a text file. An empty or unreadable field becomes NaN.
%   The delimiter and the header lines are detected, unless 'Delimiter' or 'NumHeaderLines'
%   gives them. 'Range' takes a first cell such as 'B2', or two corners such as 'B2:D9'.

    [~, ~, extension] = fileparts(file);
    if strncmpi(extension, '.xl', 3) || strcmpi(extension, '.ods')
        error('Octave lacks readmatrix for workbooks. Save the sheet as a CSV file.');
    end
    names = {'Delimiter', 'NumHeaderLines', 'Range', 'FileType'};
    options = matbridge_name_value(varargin, names, names);
    text = fileread(file);
    if strncmp(text, char([239, 187, 191]), 3)  % Excel writes this byte order mark.
        text = text(4:end);
    end
    text(text > 127) = '?';
    lines = regexp(text, '\r\n|\n|\r', 'split');
    if isfield(options, 'NumHeaderLines')
        lines = lines(options.NumHeaderLines + 1:end);
    end
    filled = ~cellfun('isempty', strtrim(lines));
    if isfield(options, 'Range')
        filled = 1:find(filled, 1, 'last');  % A range counts empty lines too.
    end
    lines = lines(filled);
    if isempty(lines)
        values = [];
        return
    end

    rows = fields_of(lines, options);
    widths = cellfun('length', rows);
    values = NaN(numel(rows), max(widths));
    has_text = false(size(rows));
    for k = 1:numel(rows)
        fields = strtrim(strrep(rows{k}, '"', ''));
        numbers = str2double(fields);
        % Octave's str2double would drop a decimal comma, and read 0,5 as 5.
        numbers(~cellfun('isempty', strfind(fields, ','))) = NaN;
        values(k, 1:widths(k)) = numbers;
        has_text(k) = any(isnan(numbers) & ~cellfun('isempty', fields) & ~strcmpi(fields, 'NaN'));
    end
    if isfield(options, 'Range')
        values = within(values, options.Range);
    elseif ~isfield(options, 'NumHeaderLines')
        values = without_header(values, widths, has_text);
    end
end

function rows = fields_of(lines, options)
    % The last line holds data, so it shows the delimiter.
    if isfield(options, 'Delimiter')
        known = {'comma', ','; 'semi', ';'; 'semicolon', ';'; 'tab', '\t'; 'space', ' '; 'bar', '|'};
        delimiter = [known(strcmp(options.Delimiter, known(:, 1)), 2); {options.Delimiter}];
        delimiter = sprintf(delimiter{1});
    else
        candidates = sprintf('\t;|, ');
        delimiter = candidates(find(ismember(candidates, [strtrim(lines{end}), ' ']), 1));
    end
    if strcmp(delimiter, ' ')
        rows = regexp(strtrim(lines), '\s+', 'split');
    else
        % A delimiter between double quotes belongs to its field.
        outside_quotes = '(?=([^"]*"[^"]*")*[^"]*$)';
        rows = regexp(lines, [regexptranslate('escape', delimiter), outside_quotes], 'split');
    end
end

function values = without_header(values, widths, has_text)
    % A header line has text where the last line has a number, or has text and fewer fields.
    numeric = ~isnan(values(end, :));
    is_header = (has_text(:) & any(isnan(values(:, numeric)), 2)) | all(isnan(values), 2);
    first = find(~is_header, 1);
    if isempty(first)
        error('readmatrix found no line of numbers. Write them with decimal points.');
    end
    values = values(first:end, 1:max(widths(first:end)));
end

function values = within(values, range)
    corners = range;
    if ischar(range)
        if isempty(regexpi(range, '^[A-Z]+\d+(:[A-Z]+\d+)?$', 'once'))
            error('Octave lacks this form of Range. Write it like ''B2'' or ''B2:D9''.');
        end
        corners = [];
        for name = regexp(upper(range), '([A-Z]+)(\d+)', 'tokens')
            corners = [corners, str2double(name{1}{2}), polyval(name{1}{1} - 'A' + 1, 26)];
        end
    end
    if isscalar(corners)
        corners(2) = 1;
    end
    last = size(values);
    if numel(corners) == 4
        last = min(last, corners(3:4));
    end
    values = values(corners(1):last(1), corners(2):last(2));
end
