# report.html: its sections, the block diagram and the plots.
Block diagram: Структурная схема надёжности
"Block diagram: {which}": "Структурная схема надёжности: {which}"
Over the mission: Показатели во времени
Plots: Графики
the first design of the front: первый вариант фронта
the chosen design: выбранный вариант
the nearest design: ближайший вариант

Inputs and methods: Исходные данные и методы
Design file: Файл описания
Overrides: Переопределения
Methods: Методы
Engine settings: Настройки решателя
Seed: Начальное число генератора
Versions: Версии
"{method} ({engine})": "{method} ({engine})"
The run's starting design, with config groups, overrides and tables of parts filled in.: Исходное описание системы с подставленными группами конфигурации, переопределениями и таблицами элементов.
Long lists are cut short here.: Длинные списки здесь сокращены.
In the run folder, design.yaml has it in full, and run.json has the command and all versions.: В папке результатов файл design.yaml содержит его полностью, а run.json — команду и все версии.

? "The system is up while a path of working blocks leads from left to right. A frame is a group. λ is an element's own failure rate per hour, in its hardest mode. Point at a block for its details."
: Система работоспособна, пока есть путь слева направо через работоспособные блоки. Рамка — группа. λ — собственная интенсивность отказов элемента (1/ч) в самом тяжёлом режиме. Подробности видны при наведении на блок.
A stack marked ×n is n like copies, all of them needed.: Стопка с отметкой ×n — n одинаковых экземпляров, и нужны все.
"k/n: at least k of the n branches must work.": "k/n: должны работать не менее k ветвей из n."
An open contact marks a reserve that waits at the start.: Разомкнутым контактом отмечен резерв, который в начале не включён.
A double outline marks one physical thing, wherever it appears.: Двойным контуром отмечен общий блок — один и тот же, где бы он ни встречался.
A rounded box conducts while its condition holds.: Блок со скруглёнными углами проводит, пока выполняется его условие.
An upright bar is a junction, and links conduct both ways; a hop is not a connection.: Вертикальная шина — узел сети, связи проводят в обе стороны; дужка означает пересечение без соединения.
"The model is too large to draw in full: some blocks are left out.": "Модель слишком велика, чтобы показать её целиком: часть блоков не нарисована."
A panel shows one copy of its group; like copies are built the same.: Фрагмент показывает один экземпляр группы; остальные устроены так же.
Colours and percentages are those of one copy of a block.: Цвет и проценты относятся к одному экземпляру блока.
not computed: не вычислялась
Panel {number}: Фрагмент {number}
→ panel {number}: → фрагмент {number}
not opened: не раскрыт
"Also in this group, for conditions and rules:": "Также в группе, для условий и правил:"
"{count} more": ещё {count}
⋮  ×{count} in all: ⋮  всего ×{count}
same as {name}: как {name}
switch control: управляющая часть переключателя
switch executive: исполнительная часть переключателя
"junctions: {junctions}, links: {links}": "узлов: {junctions}, связей: {links}"
λ {rate}: λ {rate}
"{time} on average": в среднем {time}
shared: общий
shared within {group}: общий в {group}
"states: {count}": "состояний: {count}"
"crew: {name}": "бригада: {name}"
"spares: {name}": "ЗИП: {name}"
"{share} hidden": "скрытых: {share}"
"{need} of {count}": "{need} из {count}"
hot standby: нагруженный резерв
warm standby: облегчённый резерв
cold standby: ненагруженный резерв
"{kind}, {need} of {count}": "{kind}, {need} из {count}"
switchover works with chance {chance}: вероятность переключения {chance}
switchover takes {time}: время переключения {time}
"switchovers: at most {count}": "переключений: не более {count}"
common cause, {rate}: общая причина, {rate}
grace {time} per {per}: допустимый простой {time} за {per}
grace {time}: допустимый перерыв {time}
"{value} s": "{value} с"
"{value} min": "{value} мин"
"rules: {count}": "правил: {count}"
"levels: {names}": "уровни: {names}"
repair takes {time}: время восстановления {time}
not repaired: не восстанавливается
inspected every {time}: проверка каждые {time}

"{name}, h": "{name}, ч"
"{name}, 1/h": "{name}, 1/ч"
"{name}, kg": "{name}, кг"
"{name}, W": "{name}, Вт"
"{name} (scale of nines)": "{name} (шкала девяток)"
"{name} (log scale)": "{name} (лог. шкала)"
Time, years: Время, годы
Time, h: Время, ч
A dashed red line is a requirement.: Красная штриховая линия — требование.
A hollow marker is a design that does not meet all its requirements.: Полый маркер — вариант, который удовлетворяет не всем требованиям.
Whiskers on simulated figures span the 95% interval.: Отрезки у результатов моделирования — 95%-й доверительный интервал.
Whiskers on bounded figures span the certain bounds.: Отрезки у двусторонних оценок — гарантированные границы.
Where no failure was seen, the marker is at the bound.: Где отказов не наблюдалось, маркер стоит на границе интервала.
Where no failure was seen, there is only the band.: Где отказов не наблюдалось, показана только полоса.
On a scale of nines, each further nine is ten times less chance of failure.: На шкале девяток каждая следующая девятка — в десять раз меньшая вероятность отказа.

Availability over time: Функция готовности
Failure rate: Интенсивность отказов
The chance of no system failure from the start up to each time.: Вероятность безотказной работы системы от начала до каждого момента.
The chance of a system failure by each time; the log scale shows its early, small values.: Вероятность отказа системы к каждому моменту; на логарифмической шкале видны её малые начальные значения.
The chance that the system is up at each time, whether or not it has failed before.: Вероятность того, что система работоспособна в данный момент, независимо от прежних отказов.
The rate of the first system failure. It rises as reserves are used up or elements wear.: Интенсивность первого отказа системы. Она растёт по мере расходования резерва и износа элементов.
"{caption} It is averaged over the mission's cycle.": "{caption} Значения усреднены по циклу работы."
"{caption} Swings between inspections may be too quick for the curve.": "{caption} Колебания между проверками могут быть слишком частыми для этой кривой."
The band is the 95% interval at each time.: Полоса — 95%-й доверительный интервал в каждый момент.
The truth is certainly within the band.: Истинное значение гарантированно лежит внутри полосы.
The dashed red line is required at the end of the mission.: Красная штриховая линия — требование на конец срока.

could not be evaluated: расчёт не удался
A design has no marker where it could not be evaluated, or the measure does not apply.: Маркера нет там, где расчёт не удался или показатель не применим.
One row for each variant, the best by the ranking measure on top; the baseline is orange.: Каждая строка — вариант; вверху лучший по показателю ранжирования, базовый выделен оранжевым.
One row for each value of {keys}.: Каждая строка — значение {keys}.
Each measure against {key}. Only the markers are computed; lines join them.: Зависимость показателей от {key}. Рассчитаны только отмеченные точки; линии лишь соединяют их.
Columns are values of {key}, and rows of {keys}.: Столбцы — значения {key}, строки — значения {keys}.
Columns are values of {key}.: Столбцы — значения {key}.
The darker the cell, the greater the measure; point at a cell for its figures.: Чем темнее ячейка, тем больше показатель; значения видны при наведении.
× marks a design that does not meet the requirement on that measure.: Знаком × отмечены варианты, не удовлетворяющие требованию к этому показателю.
A cell is grey where the design could not be evaluated, or the measure does not apply.: Ячейка серая там, где расчёт не удался или показатель не применим.

Pareto front: Фронт Парето
chosen design: выбранный вариант
other designs solved: прочие рассчитанные варианты
next best: следующие за ним
nearest to the requirements: ближайшие к требованиям
On the front, no objective can be improved without making another worse.: На фронте Парето ни один критерий нельзя улучшить, не ухудшив другой.
The objective, {measure}, against what limits it.: Критерий «{measure}» и ограничивающие его показатели.
Point at a marker for its layout.: Состав варианта виден при наведении на маркер.
An even sample of the {count:,} designs solved is shown.: "Показана равномерная выборка из рассчитанных вариантов (всего их {count:,})."
Designs solved: Рассчитано вариантов
The best feasible design so far. A long level end suggests that more trials would gain little.: Лучший из найденных допустимых вариантов. Длинный ровный участок в конце говорит о том, что продолжение поиска вряд ли много даст.
Step: Шаг
best found by search: лучшее по результатам поиска
Each measure after each step; step 0 is the design without reserves. Point at a step for what it adds.: Показатели после каждого шага; шаг 0 — система без резерва. Что добавлено на шаге, видно при наведении.
A marker is hollow while the requirement on its measure is not met.: Маркер полый, пока требование к показателю не выполнено.

up: работоспособен
waiting in reserve: в резерве
in another state or level: в другом состоянии или на другом уровне
down: неработоспособен
down now and then: временами неработоспособен
the mode changes too often to draw: режим меняется слишком часто для рисунка
The same history, close up around the first failure of the system.: Та же реализация крупным планом вблизи первого отказа системы.
switches and rules: переключения и правила
a switchover, or a rule that fires: переключение или срабатывание правила
from {start} for {length}: с момента {start}, в течение {length}
A row for each block; time runs to the right. Drag to zoom, and double-click to go back.: Каждая строка — блок; время идёт слева направо. Выделите участок мышью, чтобы увеличить его; двойной щелчок возвращает масштаб.
Only the first {count} switchovers and rules are marked.: Отмечены только первые {count} переключений и срабатываний правил.
The briefest outages are widened so as to be seen.: Самые короткие простои расширены, чтобы их было видно.
A row with very many changes shows the worst state in each slice of time.: В строке с очень частыми изменениями показано худшее состояние на каждом отрезке времени.
"The quietest blocks are left out: {count}.": "Не показаны блоки с наименьшим числом событий: {count}."

Blocks that matter most: Наиболее значимые блоки
"{name} (rough)": "{name} (приближённо)"
A missing bar was not computed.: Где столбца нет, значение не вычислялось.
Share of system failures: Доля отказов системы
Criticality is the share by which the system's chance of being down falls if the block never fails.: Критичность — доля, на которую снизилась бы вероятность неработоспособности системы, если бы блок не отказывал.
The share of system failures counts those in which the block went down too.: В долю отказов системы входят те, при которых отказал и этот блок.
Blocks fail together, and a group includes its members, so the bars need not add up to 100%.: Блоки отказывают совместно, а группа включает свои элементы, поэтому сумма может отличаться от 100%.
"Elements that are not ranked, and may matter more: {count}.": "Элементов, значимость которых не вычислена и может быть выше: {count}."
"stress ×{factor}": "нагрузка ×{factor}"
"fails to start: {share}": "отказ при пуске: {share}"
"common cause: {name}": "общая причина: {name}"
"shared load, up to ×{factor}": "общая нагрузка, до ×{factor}"
stops when down: при отказе останавливается
"{inspection}, first at {time}": "{inspection}, первая через {time}"
"{inspection}, finding {share}": "{inspection}, выявляет {share}"
